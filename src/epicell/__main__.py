from epicell._cli.main import main

main()
