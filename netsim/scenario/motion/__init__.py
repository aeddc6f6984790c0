"""How the state starts and moves: `[system]`, `[truth]`, `[[priors]]` and the named models."""
