from .drivers import DriverConformance as DriverConformance
from .models import ModelConformance as ModelConformance
