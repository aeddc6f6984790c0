"""The channel's `trace`: a recorded file of link states over time."""

from netsim.channels.history import Clock
from netsim.channels.replay import Contacts
from netsim.files.source import FileSetting, Folder
from netsim.settings import Settings


class Trace(Settings):
    file: FileSetting


def load_contacts(trace: Trace, clock: Clock, steps: int, folder: Folder) -> Contacts:
    raise NotImplementedError
