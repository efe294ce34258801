function varargout = input(varargin)
  % Standard input belongs to mmvbench_serve, so Octave's own would wait for ever.
  error('input: nobody is there to answer; take the value from options');
end
