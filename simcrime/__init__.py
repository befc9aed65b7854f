from simcrime.io.studies import load_study
from simcrime.synthesis import synthesise
from simcrime.io.tables import read_table
