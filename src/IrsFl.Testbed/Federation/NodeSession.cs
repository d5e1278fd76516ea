using System.Diagnostics;
using System.Numerics.Tensors;
using IrsFl.Testbed.Aggregation;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Drivers.Soapy;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Modem;
using IrsFl.Testbed.Network;
using IrsFl.Testbed.Network.Wire;
using IrsFl.Testbed.Nodes;
using IrsFl.Testbed.Settings;
using GradientReport = IrsFl.Testbed.Signalling.GradientReport;
using Reason = IrsFl.Testbed.Network.Wire.Bye.Types.Reason;

namespace IrsFl.Testbed.Federation;

/// <summary>How the built-in trainer joins.</summary>
/// <param name="Data">What the server is told of its images.</param>
/// <param name="IsRejoining">If so, the server may still hold its index for the connection that was lost.</param>
internal sealed record TrainerEntry(Data Data, bool IsRejoining);

/// <summary>A node's radio and rounds, for as long as one connection lasts. Any exception ends it.</summary>
internal sealed class NodeSession : IDisposable
{
    private const double PauseS = 0.25;

    private readonly Dialler _dialler;
    private readonly NodeAgent _agent;
    private readonly NodeOptions _options;
    private SoapyRadioBank? _realRadio;
    private LocalNodes? _node;
    private bool _isDisposed;

    private NodeSession(Dialler dialler, int index, NodeOptions options)
    {
        (_dialler, Index, _options) = (dialler, index, options);
        Connection.TimeoutS = Settings.Network.TimeoutS;
        _agent = new NodeAgent(Connection, index);
    }

    public int Index { get; }

    public BenchSettings Settings { get; private set; } = new();

    /// <summary>Also true for a real driver that talks to the emulator.</summary>
    public bool IsSimulated =>
        Settings.Nodes.Devices is not [var device] || DriverTraits.DriverIn(device) == EmulatorModule.DriverName;

    /// <summary>Whether all nodes hold the same images.</summary>
    public bool TakesShard { get; private set; }

    public int RoundsDone { get; private set; }

    public double[] SumOfMeans { get; private set; } = [];

    private Connection Connection => _dialler.Connection;

    /// <exception cref="ConnectionEndedException">The server refused the node, or was not reached in time.</exception>
    public static NodeSession Join(
        string joinPath,
        int index,
        NodeOptions options,
        TrainerEntry? trainer,
        CancellationToken cancellation
    )
    {
        if (index is < 0 or >= BenchSettings.MaxNodes || !(options.WaitS >= 0))
        {
            throw new InvalidInputException(
                Invariant($"A node's index is from 0 to {BenchSettings.MaxNodes - 1}, and its wait 0 or more.")
            );
        }

        var (file, own) = (JoinFile.Read(joinPath), options.Bench is null ? null : NodeBench.Load(options.Bench, index));
        var isRejoining = trainer is { IsRejoining: true };
        if (JoinFile.CanOthersRead(joinPath) && !isRejoining)
        {
            options.Observer.Log.Warning("{Path:l} holds the token, and other users can read it; 'chmod 600' ends that", joinPath);
        }

        var watch = Stopwatch.StartNew();
        bool MayPass(Reason reason) => reason == Reason.Failed || (reason == Reason.IndexTaken && isRejoining);
        for (var isFirst = true; ; isFirst = false)
        {
            try
            {
                var session = new NodeSession(new Dialler(file, cancellation), index, options);
                return session.CloseOnError(() => session.Enter(own, trainer?.Data, cancellation));
            }
            catch (ConnectionEndedException end) when (watch.Elapsed.TotalSeconds < options.WaitS && MayPass(end.Reason))
            {
                if (isFirst)
                {
                    options.Observer.Log.Warning(
                        "Node {Node}: {Cause:l}; it tries for {WaitS} s",
                        index,
                        end.Message,
                        options.WaitS
                    );
                }

                Task.Delay(TimeSpan.FromSeconds(PauseS), cancellation).GetAwaiter().GetResult();

                // A server that was started anew may have another port.
                file = JoinFile.Read(joinPath);
            }
        }
    }

    /// <param name="gradient">This node's.</param>
    /// <param name="sampleCount">Null if no node gives one.</param>
    /// <param name="measureAccuracy">Is called when <see cref="SumOfMeans"/> has the round's mean; the server is told its result.</param>
    /// <param name="cancellation">Stops the transmitter.</param>
    public double[] Aggregate(
        double[] gradient,
        double? sampleCount,
        Func<double>? measureAccuracy,
        CancellationToken cancellation
    ) =>
        CloseOnError(() =>
        {
            if (_isDisposed)
            {
                throw new InvalidInputException(Invariant($"Node {Index} has left its run; join again."));
            }

            // A mean over no samples may well be NaN.
            gradient = sampleCount == 0 ? new double[gradient.Length] : gradient;
            Offer(gradient, sampleCount);
            var request = _agent.Follow(cancellation);
            for (; request.Message.SendGradient is not null && _options.SharesGradients; request = _agent.Follow(cancellation))
            {
                Connection.Answer(request, new Message { Done = new() }, Connection.BytesOf<double>(gradient));
            }

            var mean = request.Attached<double>().ToArray();
            if (request.Message.Mean is null || mean.Length != gradient.Length)
            {
                throw Connection.End("the server sent something else than the mean", Reason.Refused);
            }

            _node!.Hold([]);
            (RoundsDone, SumOfMeans) = (request.Message.Mean.Round, Plus(SumOfMeans, mean));
            Connection.Answer(request, measureAccuracy is null ? new() { Done = new() } : new() { Value = measureAccuracy() });
            return mean;
        });

    /// <summary>A new array. The server and every node add in this same way, and so agree to the last bit.</summary>
    public static double[] Plus(double[] sumOfMeans, double[] mean)
    {
        double[] sum = sumOfMeans is [] ? new double[mean.Length] : [.. sumOfMeans];
        TensorPrimitives.Add<double>(sum, mean, sum);
        return sum;
    }

    public void Dispose()
    {
        if (!_isDisposed)
        {
            _isDisposed = true;
            _agent.Dispose();
            _realRadio?.Dispose();
            _dialler.Dispose();
        }
    }

    // The server is told why the node goes, and does not wait for it.
    private T CloseOnError<T>(Func<T> work)
    {
        try
        {
            return work();
        }
        catch (Exception failure)
        {
            if (failure is not OperationCanceledException)
            {
                Connection.End(failure.Message);
            }

            Dispose();
            throw;
        }
    }

    private NodeSession Enter(Bench? own, Data? data, CancellationToken cancellation)
    {
        var hello = new Hello
        {
            Index = Index,
            SharesGradient = _options.SharesGradients,
            Data = data,
        };
        var welcome = Connection
            .Ask(new Message { Hello = hello })
            .WaitAsync(cancellation)
            .GetAwaiter()
            .GetResult()
            .Message.Welcome;
        Settings = NodeBench.Combine(own, welcome ?? throw Connection.End("the server sent no welcome", Reason.Refused), Index);
        Connection.TimeoutS = Settings.Network.TimeoutS;

        var radio = Settings.Radio;
        _realRadio = welcome.IsSimulated ? null : new SoapyRadioBank(Settings, cancellation);
        _node = new LocalNodes(
            _realRadio?.Transmitters ?? new ITransmitter[] { new RelayedRadio(Connection) },
            radio,
            Settings.Nodes
        );
        var report = _node.Tune(radio.CarrierHz, radio.SampleRateHz)[0];
        _realRadio?.AlignClocks(cancellation);
        _agent.Attach(_node, new OfdmGrid(radio.FftSize, radio.PrefixSamples, radio.Subcarriers));
        Connection.Tell(new Message { RadioReport = ReportCodec.Encode(report) });

        var first = _agent.Follow(cancellation);
        var begin = first.Message.Begin ?? throw Connection.End("the server did not begin", Reason.Refused);
        (RoundsDone, TakesShard, SumOfMeans) = (begin.RoundsDone, begin.TakesShard, first.Attached<double>().ToArray());
        return this;
    }

    private void Offer(double[] gradient, double? sampleCount)
    {
        if (gradient.Length is 0 or > Roster.MostEntries || !GradientReport.IsSampleCount(sampleCount ?? 1))
        {
            throw new InvalidInputException(
                Invariant($"Node {Index}: a gradient has 1 to {Roster.MostEntries} entries, and a sample count is 0 or more.")
            );
        }

        if (!GradientReport.IsEntry(TensorPrimitives.MaxMagnitude<double>(gradient)))
        {
            throw GradientBatch.NotFinite(gradient, Index);
        }

        var held = new LocalGradient(gradient);
        _node!.Hold([held], Index);
        var offer = new Offer
        {
            Length = gradient.Length,
            Mean = held.Report.Mean,
            Variance = held.Report.Variance,
        };
        if (sampleCount is { } count)
        {
            offer.SampleCount = count;
        }

        Connection.Tell(new Message { Offer = offer });
    }
}
