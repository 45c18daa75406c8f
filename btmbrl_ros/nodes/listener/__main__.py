import json
import sys
from pathlib import Path

from btmbrl_ros.doctor.heard import Question
from btmbrl_ros.nodes.listener.node import hear

try:
    text = json.dumps(hear(Question(*json.loads(sys.argv[1]))))
    Path(sys.argv[2]).write_text(text)
except Exception as error:  # The parent shows the last line.
    sys.exit(' '.join(str(error).split()))
