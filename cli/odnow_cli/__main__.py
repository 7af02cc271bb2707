from odnow_cli.main import main

main()
