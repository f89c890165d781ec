from mtsmto_benchmark.entries.watching import Watcher

__all__ = ["Watcher"]
