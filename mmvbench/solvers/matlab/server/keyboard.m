function keyboard(varargin)
  % Standard input belongs to mmvbench_serve, so Octave's own would wait for ever.
  error('keyboard: nobody is there to debug; run the solver in Octave itself');
end
