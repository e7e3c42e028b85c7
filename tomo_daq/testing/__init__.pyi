from .models import ModelConformance as ModelConformance
