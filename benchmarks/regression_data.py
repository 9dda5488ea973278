"""Regression data with the traits of real data: correlated columns, heavy tails, few samples."""

import numpy as np
from scipy import sparse

KINDS = ("tall", "wide", "text", "genes")


def _standardised(X):
    X -= X.mean(axis=0)
    X /= X.std(axis=0)
    return X


def _chain(rng, samples, features):
    """Each column has a correlation of 0.9 with the one before."""
    columns = rng.standard_normal((features, samples))
    for j in range(1, features):
        columns[j] = 0.9 * columns[j - 1] + np.sqrt(0.19) * columns[j]
    return _standardised(np.ascontiguousarray(columns.T))


def _expression(rng, samples, features):
    """A few pathways of falling strength move many genes together, and the noise has heavy tails."""
    loadings = rng.standard_normal((20, features)) * (rng.random((20, features)) < 0.3)
    pathways = rng.standard_normal((samples, 20)) * 2.0 / np.sqrt(np.arange(1, 21))
    return _standardised(pathways @ loadings + 0.7 * rng.standard_t(4, (samples, features)))


def _tf_idf(rng, documents, words, topics=60):
    """Rows of unit length. A document draws about 85 words from three topics, each a bent Zipf's law."""
    lengths = 5 + rng.lognormal(np.log(70), 0.5, documents).astype(int)
    shares = rng.multinomial(lengths, [0.6, 0.3, 0.1])
    rows = np.repeat(np.arange(documents), lengths)
    themes = np.repeat(rng.integers(topics, size=shares.size), shares.ravel())
    cols = np.empty_like(rows)
    for theme in range(topics):
        ladder = np.cumsum(rng.gamma(0.3, size=words) / np.arange(10, words + 10) ** 1.05)
        places = np.flatnonzero(themes == theme)
        cols[places] = np.searchsorted(ladder, ladder[-1] * rng.random(len(places)))
    X = sparse.csr_array(
        (np.ones(len(rows)), (rows.astype(np.int32), cols.astype(np.int32))), (documents, words)
    )
    X.data *= 1.0 + np.log((1 + documents) / (1 + np.bincount(X.indices, minlength=words)))[X.indices]
    X.data /= np.repeat(np.sqrt(X.power(2).sum(axis=1)), np.diff(X.indptr))
    return X


def instance(kind, seed, shrink=1, group=1):
    """X and a centred y. Some columns matter, in runs of `group`, and the noise is half the signal."""
    rng = np.random.default_rng(seed)
    make, samples, features, causes = {
        "tall": (_chain, 100_000 // shrink, 200, 100),
        "wide": (_chain, 1000 // shrink, 5000 // shrink, 100 // shrink),
        "text": (_tf_idf, 20_000 // shrink, 50_000 // shrink, 100),
        "genes": (_expression, 40, 7000 // shrink, 10),
    }[kind]
    X, truth = make(rng, samples, features), np.zeros((features // group, group))
    # In text, only a word that occurs often enough can matter.
    chosen = rng.choice(min(features, 5000) // group, max(1, causes // group), replace=False)
    truth[chosen] = rng.standard_normal((len(chosen), group))
    signal = X @ truth.ravel()
    y = signal / signal.std() + 0.5 * rng.standard_normal(samples)
    return X, y - y.mean()


def glm_instance(kind, loss, seed, shrink=1):
    """X and y for training, and as many samples again for a test."""
    rng = np.random.default_rng(seed)
    make, samples, features = {
        "tall": (_chain, 20_000 // shrink, 100),
        "wide": (_chain, 400, 4000 // shrink),
        "sparse": (_tf_idf, 5000 // shrink, 20_000 // shrink),
    }[kind]
    X, truth = make(rng, 2 * samples, features), np.zeros((features, 4))
    for column in truth.T:
        column[rng.choice(min(features, 500), 20, replace=False)] = rng.standard_normal(20)
    scores = X @ truth
    scores = (scores - scores.mean(axis=0)) / scores.std(axis=0)
    y = {
        "squares": scores[:, 0] + 0.5 * rng.standard_normal(len(scores)),
        "logistic": 2 * scores[:, 0] + rng.logistic(size=len(scores)) > 0,
        "poisson": rng.poisson(np.exp(0.5 + 0.5 * scores[:, 0].clip(-4, 4))),
        "multinomial": (2 * scores + rng.gumbel(size=scores.shape)).argmax(axis=1),
    }[loss].astype(float)
    return X[:samples], y[:samples], X[samples:], y[samples:]
