"""``python -m longcart_py`` is the ``longcart`` command."""

from longcart_py.cli.main import main

raise SystemExit(main())
