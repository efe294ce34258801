function varargout = addpath(varargin)
  % Tells at once where a solver's helpers may lie, since its run may never end.
  [varargout{1:nargout}] = builtin('addpath', varargin{:});
  mmvbench_announce('running');
end
