from .history import series as series
from .history import track_record as track_record
from .outlook import fan as fan
from .outlook import trajectories as trajectories
from .palette import SOURCE_COLORS as SOURCE_COLORS
from .variance import partition as partition
from .verification import calibration as calibration
from .verification import skill as skill
