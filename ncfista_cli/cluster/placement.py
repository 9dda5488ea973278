"""Which worker holds which piece."""

import heapq
from collections import Counter


def placed(owners: list[str | None], capacities: dict[str, int]) -> list[str | None] | None:
    """Place the pieces as evenly as the capacities allow, with few moves. None if they do not fit."""
    if sum(capacities.values()) < len(owners):
        return None
    held, quotas = Counter(owners), dict.fromkeys(capacities, 0)
    queue = [(0, -held[worker], worker) for worker, capacity in capacities.items() if capacity > 0]
    heapq.heapify(queue)
    for _ in owners:
        count, precedence, worker = heapq.heappop(queue)
        quotas[worker] = count + 1
        if count + 1 < capacities[worker]:
            heapq.heappush(queue, (count + 1, precedence, worker))
    staying: list[str | None] = []
    for owner in owners:
        stays = owner in quotas and quotas[owner] > 0
        staying.append(owner if stays else None)
        if stays and owner is not None:
            quotas[owner] -= 1
    # Neighbouring pieces go to one worker, which can then read them in one pass.
    takers = (worker for worker, quota in quotas.items() for _ in range(quota))
    return [owner or next(takers) for owner in staying]
