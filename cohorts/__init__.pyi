from . import models as models
from . import plots as plots
from .core.errors import CohortsError as CohortsError
from .core.errors import CohortsWarning as CohortsWarning
from .core.errors import FileError as FileError
from .core.errors import Interrupted as Interrupted
from .core.errors import ModelError as ModelError
from .core.errors import ParameterError as ParameterError
from .core.errors import SimulationError as SimulationError
from .core.model import Preset as Preset
from .core.parameters import parameter as parameter
from .core.state import Cohorts as Cohorts
from .core.state import State as State
from .engines.moving.model import CohortModel as CohortModel
from .engines.moving.model import MovingCohorts as MovingCohorts
from .engines.moving.model import environment as environment
from .engines.moving.model import individual_state as individual_state
from .engines.moving.model import output as output
from .engines.stages.model import Stages as Stages
from .io.netcdf import load as load
from .io.netcdf import save as save
from .studies.regroup import by_birth_year as by_birth_year
from .studies.simulate import simulate as simulate

__version__: str
