"""`jaxarch fit`: sample, print the summary and write the results."""

from jaxarch.commands.shared.job import Job, configured


@configured()
def fit(job: Job) -> None:
    """Fit the model, print its summary and write the results with a report."""
    import jaxarch
    from jaxarch.commands.shared.output import staged

    inputs = job.read()
    with staged(job.out) as folder:
        result = jaxarch.fit(
            inputs.returns, inputs.weights, inputs.exog, **inputs.model_options, **job.run_options()
        )
        result.save(folder / "posterior.nc")
        job.write_config(folder)
