function varargout = addpath(varargin)
  % Reports the new path at once, since a run that times out never sends its reply.
  [varargout{1:nargout}] = builtin('addpath', varargin{:});
  mmvbench_announce('running');
end
