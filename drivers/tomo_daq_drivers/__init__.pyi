from .alazar import AlazarHomodyne as AlazarHomodyne
from .artiq import ArtiqPMT as ArtiqPMT
from .estimator import LiveEstimator as LiveEstimator
from .lecroy import LeCroyHomodyne as LeCroyHomodyne
from .nidaq import NIDaqPMT as NIDaqPMT
from .source import ShotSource as ShotSource
from .source import Sink as Sink
