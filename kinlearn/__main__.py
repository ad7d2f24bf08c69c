from kinlearn.cli.main import main

raise SystemExit(main())
