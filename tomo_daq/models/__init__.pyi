from .base import Model as Model
from .counts import CountModel as CountModel
from .dense import DenseMap as DenseMap
from .spaces.base import Space as Space
from .spaces.levels import Levels as Levels
from .spaces.mode import Mode as Mode
from .spaces.qubits import Qubits as Qubits
