from btmbrl_ros.nodes.estimator import main

raise SystemExit(main())
