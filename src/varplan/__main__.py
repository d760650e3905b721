from varplan.cli.main import main

main()
