"""IVIS (Living Image) folders: from raw counts to radiance, by their own calibration."""
