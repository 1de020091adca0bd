from starpir_services.cli.main import main

main()
