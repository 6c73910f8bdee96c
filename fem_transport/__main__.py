import sys

from fem_transport._cli.main import main

sys.exit(main())
