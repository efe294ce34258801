"""Decides whether a stored trial can be reused: only if all that produced it is unchanged.

A trial's key (runner/planning/calls.py) covers its seed, problem, data, options and timeout,
mmvbench's code, and the versions of Python, NumPy, SciPy and a rival's library. For a plugin, this
package also records what it used while it loaded and ran, wherever that lies:

- Modules and files count by their contents, not their dates. So do folder listings, whether a
  file that it looked for exists, environment variables and the versions of libraries.
- A file that the plugin wrote itself does not count, unless it is a cache: one that it looked for
  first, and then wrote once.
- What a child process, a network connection, SQLite or compiled code reads cannot be seen. A
  plugin that uses one (h5py, PyTorch, a C library of its own), or copies the whole environment,
  is therefore run again. The libraries in `owners.KNOWN_LIBRARIES` are exempt.
  `--assume-unchanged` lifts this rule, but a change that can be seen still counts.
- Plugins that are loaded together share one record, so a change to one runs the others again too.

Trials made with `--jobs 0` serve only another such run, and failed ones are always tried again.
`--fresh` reuses nothing. runner/matlab_plugins.py says what counts for a MATLAB solver.

events.py reports what the process does, watch.py picks out the plugin's part, ledger.py records
it, and dependencies.py checks the record in a later run.
"""
