"""Decides which job runs where: releases, priorities, blocking and dispatch."""
