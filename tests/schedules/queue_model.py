"""Which tasks of a queue may be leased, by the rules alone. Its rates ease only when it is told."""

import collections
from dataclasses import dataclass, field


@dataclass
class Task:
    group: str
    priority: int
    stage: str = "queued"
    begun: bool = False
    token: int = 0


@dataclass
class QueueModel:
    # By the names of the settings. Zero is no limit, and a rate is its count.
    limits: dict[str, int]
    tasks: dict[str, Task] = field(default_factory=dict)
    recent: collections.Counter[str] = field(default_factory=collections.Counter)

    def ids(self, stage: str) -> list[str]:
        return [id for id, task in self.tasks.items() if task.stage == stage]

    def limits_on(self, task: Task) -> set[str]:
        """Those that hold it back, in the words of `explain`."""
        group = [each for each in self.tasks.values() if each.group == task.group]
        used = {"concurrency": len(self.ids("leased")), "rate": self.recent.total()}
        if task.group:
            used["group_concurrency"] = sum(each.stage == "leased" for each in group)
            used["group_rate"] = self.recent[task.group]
            used["group_runs"] = 0 if task.begun else sum(each.begun for each in group)
        return {name.replace("_", "-") for name, count in used.items()
                if 0 < self.limits[name] <= count}

    def leasable(self) -> list[str]:
        return [id for id in self.ids("queued") if not self.limits_on(self.tasks[id])]

    def lease(self, id: str, token: int) -> None:
        task, leasable = self.tasks[id], self.leasable()
        assert id in leasable, f"{id}, {task}, was leased against {self.limits_on(task)}"
        assert task.priority == max(self.tasks[each].priority for each in leasable), id
        if not task.begun:
            assert id == next(each for each in leasable if self.tasks[each] == task), "the oldest"
        task.stage, task.begun, task.token = "leased", True, token
        self.recent[task.group] += 1
