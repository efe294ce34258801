function mmvbench_announce(state)
  % One line with the path, after a token that no solver would print.
  fflush(stderr);
  fputs(stdout, [getenv('MMVBENCH_TOKEN') state ' ' builtin('path') "\n"]);
  fflush(stdout);
end
