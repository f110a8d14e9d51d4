"""Holds the steps that readers share between a tracer's events and the tables: clocks, order, names and buffers.

A reader ends in one of two pipelines. `EventPipeline` takes events, which show jobs. `RecordPipeline` takes a
scheduler's records, and has the observer find the jobs. Both work on *batches*: arrays with a row for each record or
event, a limited number at a time.
"""
