"""What the commands share: flags, inputs, messages and the output folder."""
