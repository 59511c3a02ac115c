from stochres.cli._main import main

main()
