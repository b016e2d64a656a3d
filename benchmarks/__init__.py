"""Measurements that write pages under docs/: speed, accuracy and the statistical studies."""
