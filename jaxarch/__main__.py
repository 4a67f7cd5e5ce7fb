from jaxarch.cli import main

main()
