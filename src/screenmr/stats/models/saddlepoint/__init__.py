"""The saddlepoint and Cox models: score tests at one null fit for each disease, which all exposures share."""
