"""The mathematics: arrays in, frozen results out. No database, HTTP, files or plots."""

from models.moved import forward_old_paths

forward_old_paths()
