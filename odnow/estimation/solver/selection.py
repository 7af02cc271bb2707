"""Which of many rare events have happened: the likeliest set of them, by stepwise search.

Event j adds size_j times a direction u_j to the residuals r, whose precision without events is P. Its size
may be of any order of magnitude, so it is given the variance v_j that suits it best, and at least 1.
With b = U' P r and M = U' P U, the log of the odds of a set of events against none is

    b' (M + V^-1)^-1 b / 2  -  log det(I + V M) / 2  +  sum of (log prior odds - log v_j / 2)

The last term gives sizes the tails of a Cauchy law.
"""

from dataclasses import dataclass

import numpy as np

from odnow.model.arrays import Flags, Floats

Story = dict[int, float]  # the events that have happened, and the variance of each one's size


@dataclass(frozen=True, eq=False)
class Events:
    pull: Floats  # b
    information: Floats  # M
    log_prior: Floats
    lowest: Floats  # the sizes that each can have
    highest: Floats
    least: Floats  # in magnitude

    def inner(self, story: Story) -> Floats:
        chosen = list(story)
        return self.information[np.ix_(chosen, chosen)] + np.diag(
            [1 / variance for variance in story.values()]
        )

    def sizes(self, story: Story) -> Floats:
        """[events] the likeliest; 0 for those that have not happened."""
        sizes = np.zeros(len(self.pull))
        sizes[list(story)] = np.linalg.solve(self.inner(story), self.pull[list(story)])
        return sizes

    def log_odds(self, story: Story) -> float:
        spread = np.linalg.slogdet(self.inner(story))[1] + 2 * np.log(list(story.values())).sum()
        return float((self.pull @ self.sizes(story) - spread) / 2 + self.log_prior[list(story)].sum())

    def _gains(self, story: Story) -> tuple[Floats, Floats]:
        """[events] what each would add to the log odds, and the variance that it would have."""
        shared = self.information[list(story)]
        pull = self.pull - self.information @ self.sizes(story)
        known = (shared * np.linalg.solve(self.inner(story), shared)).sum(axis=0)
        information = self.information.diagonal() - known
        size, variance, gain = alone(pull, information)
        # An event that would be larger than it can be still explains as much as it can.
        gain += self.log_prior - np.minimum(size - self.lowest, 0) ** 2 * (information + 1 / variance) / 2
        possible = (size <= self.highest) & (np.abs(size) >= self.least)
        possible[list(story)] = False
        return np.where(possible, gain, -np.inf), variance

    def likeliest(self, story: Story, allowed: Flags, *, at_least_one: bool = False) -> Story:
        """Go on from a story, adding allowed events while any helps, and removing those that no longer do.

        With `at_least_one`, the first is added even if it does not help by itself.
        """
        story, allowed = dict(story), allowed.copy()
        while allowed.any():
            gain, variance = self._gains(story)
            best = int(np.where(allowed, gain, -np.inf).argmax())
            if not allowed[best] or gain[best] <= (-np.inf if at_least_one else 0):
                break
            story[best], allowed[best] = float(variance[best]), False
            story, at_least_one = story if at_least_one else self.pruned(story), False
        return story

    def pruned(self, story: Story) -> Story:
        """Without the events that lower its odds."""
        while story:
            chosen, variance = list(story), np.array(list(story.values()))
            left = np.linalg.inv(self.inner(story)).diagonal()
            worth = (self.sizes(story)[chosen] ** 2 / left - np.log(variance**2 / left)) / 2 + self.log_prior[
                chosen
            ]
            if worth.min() >= 0:
                break
            story = without(story, chosen[int(worth.argmin())])
        return story


def without(story: Story, event: int) -> Story:
    return {other: variance for other, variance in story.items() if other != event}


def alone(pull: Floats, information: Floats) -> tuple[Floats, Floats, Floats]:
    """For each event by itself: its size, that size's variance, and the log of its Bayes factor."""
    information = np.maximum(information, 1e-12)
    variance = np.maximum((pull / information) ** 2 - 1 / information, 1.0)
    size = pull / (information + 1 / variance)
    return size, variance, (size * pull - np.log1p(variance * information) - np.log(variance)) / 2
