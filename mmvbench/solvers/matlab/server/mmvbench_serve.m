function mmvbench_serve()
  % Answers requests until standard input closes. A byte there announces a request in the exchange
  % file. The reply takes its place, and is announced on standard output.
  % Our functions have a prefix, so that they hide no solver of the same name.
  mlock();  % a solver may `clear all`
  crash_dumps_octave_core(false);
  warning('off', 'backtrace');
  warning('off', 'octave:get_input:invalid_utf8');  % of comments in an older encoding
  exchange = getenv('MMVBENCH_EXCHANGE');
  while ~isempty(fread(stdin, 1))
    request = mmvbench_decoded(builtin('load', '-mat', exchange));
    try
      reply = feval(['mmvbench_' request.action], request);
    catch failure
      reply = mmvbench_described(failure);
    end
    builtin('save', '-v6', exchange, '-struct', 'reply');
    mmvbench_announce('done');
  end
end

function reply = mmvbench_add_folders(request)
  builtin('addpath', request.folders{:});
  reply.ok = true;
end

function reply = mmvbench_parse(request)
  reply.inputs = nargin(request.name);
end

function reply = mmvbench_solve(request)
  cd(request.folder);
  for generator = {@rand, @randn, @rande, @randg, @randp}
    request.seed += 1;  % or they would all draw from the same stream
    generator{1}('state', request.seed);
  end
  solver = str2func(request.name);
  start = tic();
  X = solver(request.inputs{:});
  reply.seconds = toc(start);
  if isnumeric(X) || islogical(X)
    reply.X = double(full(X));
  else
    reply.returned = uint8(class(X));
  end
end

function value = mmvbench_decoded(value)
  % Text comes as UTF-8 bytes.
  if isa(value, 'uint8')
    value = char(value);
  elseif iscell(value)
    value = cellfun(@mmvbench_decoded, value, 'UniformOutput', false);
  elseif isstruct(value)
    for field = fieldnames(value)'
      value.(field{1}) = mmvbench_decoded(value.(field{1}));
    end
  end
end

function reply = mmvbench_described(failure)
  reply.message = uint8(failure.message);
  reply.files = uint8(strjoin({failure.stack.file}, "\n"));
  reply.lines = [failure.stack.line];
end
