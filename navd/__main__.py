from navd.cli.main import main

raise SystemExit(main())
