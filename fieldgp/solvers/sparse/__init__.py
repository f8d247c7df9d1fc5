"""The Gram matrix of weak rows under the energy prior, which is sparse; and the descent and elimination for it."""
