from btmbrl_ros.viewer import main

raise SystemExit(main())
