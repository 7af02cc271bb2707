"""Reruns the papers' experiments that need no outside data. docs/papers.md discusses the figures.

python -m benchmarks.papers
"""

from benchmarks.papers import frederix, lu, matsumoto, tavana

for paper in (frederix, lu, matsumoto, tavana):
    paper.main()
    print(flush=True)
