"""Solvers that are written in MATLAB, and run in GNU Octave.

- Each worker keeps one Octave process for each folder of solvers. That is the working folder, and
  it is on the path with its subfolders.
- The time is taken inside Octave, so starting it and passing the data do not count. Octave is
  slower than MATLAB, above all in loops.
- As for Python plugins, there is one thread, and a first call with `options.max_iter = 3` that
  is not timed. `rand`, `randn` and their relatives are seeded for each run.
- Only the final X is seen, so a run counts as one iteration and has no error curve. Its status
  says whether the data single out its rows.
- An error fails that run alone, with Octave's message, file and line. So does a crash or `exit`.
  A timeout ends Octave with the run. Nobody can answer `input` or `keyboard`, so they are errors.
- What the solver prints goes to solvers.log. Paths and options reach Octave as data, and are never
  evaluated.

runner/matlab_plugins.py says when stored trials are reused.
"""
