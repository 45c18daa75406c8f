from btmbrl_ros.nodes.learner import main

raise SystemExit(main())
