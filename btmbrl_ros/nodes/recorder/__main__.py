from btmbrl_ros.nodes.recorder import main

raise SystemExit(main())
