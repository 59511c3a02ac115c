from stochres.cli.main import main

main()
