"""Random analyses of random cohorts, each checked against brute force.

`analyses` draws what is asked: the people, the terms and the variance. `brute_force` answers it without the
package. `forms` draws how it is put to the package, none of which may change the answer.

- A new kind of term is one entry in `analyses.VARIABLES`.
- A new way to say the same thing is one entry in `forms.FEATURES`, and the line that acts on it.
- A new result is one entry in both `brute_force.answers` and `forms.answers`, under the same name.

``NET_SEEDS=2000 pytest tests/net`` runs more seeds, and ``NET_SEEDS=500:600`` a range of them.
"""
