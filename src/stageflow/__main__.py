from stageflow._cli.app import main

main()
