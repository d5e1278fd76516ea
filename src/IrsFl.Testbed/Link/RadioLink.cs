using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Modem;
using IrsFl.Testbed.Settings;
using MathNet.Numerics;

namespace IrsFl.Testbed.Link;

/// <summary>The tuned radios, as one thing: all nodes send at one timestamp and the receiver listens. Any fault stops them first.</summary>
internal sealed class RadioLink
{
    /// <summary>The highest |I| or |Q| that is ever sent.</summary>
    public const double PeakLimit = 0.95;

    private const double MaxLeadGrowth = 16;
    private const double LeadDecay = 0.97;
    private const double LowestLevel = 1.0 / 64;
    private const double CarrierToleranceHz = 1000;
    private readonly IRadioBank _radios;
    private readonly int[] _delaySamples;
    private readonly int _timingOffsetSamples;
    private readonly Complex32[][] _buffers;
    private int _burstSamples;

    public RadioLink(
        IRadioBank radios,
        RadioSettings radio,
        NodeSettings nodes,
        ReceiverSettings receiver,
        CancellationToken cancellation
    )
    {
        (_radios, _delaySamples, _timingOffsetSamples) = (radios, nodes.DelaySamples, radio.TimingOffsetSamples);
        LeadTimeS = radio.LeadTimeS ?? (radio.Driver == RadioDriver.Simulated ? 0.005 : 0.05);
        Grid = new OfdmGrid(radio.FftSize, radio.PrefixSamples, radio.Subcarriers);
        NominalAmplitude = Units.AmplitudeFromDb(-radio.BackoffDb);
        NodeRadios =
        [
            .. radios.Transmitters.SelectMany(transmitter =>
                Enumerable.Repeat(transmitter.Description, transmitter.ChannelCount)
            ),
        ];
        _buffers = [.. NodeRadios.Select(_ => Array.Empty<Complex32>())];
        ReceiverTuning = radios.Receiver.Tune(new RadioTuning(radio.CarrierHz, radio.SampleRateHz, receiver.GainDb));
        NodeTunings =
        [
            .. radios.Transmitters.SelectMany(transmitter =>
                Enumerable.Repeat(
                    transmitter.Tune(new RadioTuning(radio.CarrierHz, radio.SampleRateHz, nodes.GainDb)),
                    transmitter.ChannelCount
                )
            ),
        ];
        CheckTuning(radio.CarrierHz);
        radios.AlignClocks(cancellation);
    }

    public OfdmGrid Grid { get; }

    public int NodeCount => NodeRadios.Length;

    public RadioDescription[] NodeRadios { get; }

    public RadioDescription ReceiverRadio => _radios.Receiver.Description;

    public RadioTuning[] NodeTunings { get; }

    public RadioTuning ReceiverTuning { get; }

    public double SampleRateHz => ReceiverTuning.SampleRateHz;

    public double LeadTimeS { get; }

    /// <summary>The rms, in full scale, of a node at its mean power limit. Payloads are written in this unit.</summary>
    public double NominalAmplitude { get; }

    /// <summary>The share of the nominal amplitude in use. It halves whenever the receiver clips.</summary>
    public double Level { get; set; } = 1;

    /// <summary>The lead time over the one set. It doubles after a late or starved burst and then falls back.</summary>
    public double LeadGrowth { get; set; } = 1;

    /// <summary>The pattern that recordings name.</summary>
    public string? PatternHex { get; set; }

    public Action<RecordedBurst>? Recorder { get; set; }

    /// <summary>When a burst that is sent now would start.</summary>
    public long NextStartTicks => _radios.Receiver.ReadClockTicks() + (long)(LeadTimeS * LeadGrowth * SampleRateHz);

    /// <summary>Starts a burst of silence with room for this many symbols.</summary>
    public void Begin(int payloadSymbols)
    {
        _burstSamples = (payloadSymbols + Capture.FramingSymbols) * Grid.SymbolSamples;
        foreach (ref var buffer in _buffers.AsSpan())
        {
            buffer = buffer.Length < _burstSamples ? new Complex32[_burstSamples] : buffer;
            buffer.AsSpan(0, _burstSamples).Clear();
        }
    }

    /// <summary>Where a node writes symbols of the burst, at a mean power of up to 1.</summary>
    public Span<Complex32> Payload(int node, int firstSymbol, int symbolCount) =>
        _buffers[node]
            .AsSpan(
                ((Capture.GuardSymbols + Capture.QuietSymbols + firstSymbol) * Grid.SymbolSamples)
                    - _delaySamples.ElementAtOrDefault(node),
                symbolCount * Grid.SymbolSamples
            );

    /// <summary>The factor, at most 1, that keeps these samples within the converter.</summary>
    public double Headroom(ReadOnlySpan<Complex32> payload) =>
        Math.Min(1, PeakLimit / (NominalAmplitude * Samples.Peak(payload)));

    public Capture Exchange(string purpose, object? details, CancellationToken cancellation)
    {
        foreach (var buffer in _buffers)
        {
            Samples.Scale(buffer.AsSpan(0, _burstSamples), NominalAmplitude * Level);
        }

        var capture = new Capture(0, new Complex32[_burstSamples], Level);
        DeviceFault? fault = null;
        try
        {
            capture = capture with { StartTicks = NextStartTicks };
            SendAndListen(capture, cancellation);
            CheckLocks();
            LeadGrowth = Math.Max(1, LeadGrowth * LeadDecay);
        }
        catch (DeviceFaultException failure)
        {
            fault = failure.Fault;
            LeadGrowth = fault is DeviceFault.Late or DeviceFault.Underflow
                ? Math.Min(MaxLeadGrowth, 2 * LeadGrowth)
                : LeadGrowth;
            StopTransmitters();
            throw;
        }
        finally
        {
            Recorder?.Invoke(new RecordedBurst(capture, purpose, PatternHex, details, fault));
        }

        if (capture.IsClipped)
        {
            Level = Math.Max(LowestLevel, Level / 2);
            throw Capture.Failed(
                "The receiver clipped, so the nodes now send 6 dB lower. Lower receiver.gain_db to get that back."
            );
        }

        return capture;
    }

    public void Realign(CancellationToken cancellation) => _radios.AlignClocks(cancellation);

    /// <summary>The nodes of each transmitter.</summary>
    private IEnumerable<(ITransmitter Radio, int FirstNode)> Streams() =>
        _radios.Transmitters.Select(
            (transmitter, index) => (transmitter, _radios.Transmitters.Take(index).Sum(before => before.ChannelCount))
        );

    private void SendAndListen(Capture capture, CancellationToken cancellation)
    {
        using var stopAtOnce = cancellation.Register(StopTransmitters);
        var tasks = new List<(string Owner, Task Task)>();
        try
        {
            foreach (var (radio, firstNode) in Streams())
            {
                ReadOnlyMemory<Complex32>[] channels =
                [
                    .. _buffers.Skip(firstNode).Take(radio.ChannelCount).Select(buffer => buffer.AsMemory(0, _burstSamples)),
                ];
                tasks.Add((Invariant($"Node {firstNode}"), radio.TransmitAsync(capture.StartTicks, channels, cancellation)));
            }

            tasks.Add(
                (
                    "Receiver",
                    _radios.Receiver.ReceiveAsync(capture.StartTicks + _timingOffsetSamples, capture.Samples, cancellation)
                )
            );
        }
        finally
        {
            // The buffers are the radios' until every task has ended, so wait for all even after one has failed.
            var running = tasks.Select(pair => pair.Task).ToList();
            while (running.Count > 0)
            {
                var ended = Task.WaitAny([.. running], CancellationToken.None);
                if (!running[ended].IsCompletedSuccessfully)
                {
                    StopTransmitters();
                }

                running.RemoveAt(ended);
            }
        }

        cancellation.ThrowIfCancellationRequested();
        var faults = tasks
            .Select(pair => (pair.Owner, Failure: pair.Task.Exception?.InnerException as DeviceFaultException))
            .Where(pair => pair.Failure is not null);
        if (faults.OrderBy(pair => pair.Failure!.Fault).FirstOrDefault() is (var owner, { } failure))
        {
            throw new DeviceFaultException(failure.Fault, $"{owner}: {failure.Message}", failure);
        }

        tasks.ForEach(pair => pair.Task.GetAwaiter().GetResult());
    }

    private void CheckLocks()
    {
        foreach (
            var (owner, radio) in Streams()
                .Select(stream => (Invariant($"Node {stream.FirstNode}"), (IRadio)stream.Radio))
                .Append(("The receiver", _radios.Receiver))
        )
        {
            if (radio.ReadReferenceLock() == false)
            {
                throw new DeviceFaultException(DeviceFault.ReferenceUnlocked, $"{owner} lost its lock to the 10 MHz reference.");
            }
        }
    }

    private void StopTransmitters()
    {
        foreach (var transmitter in _radios.Transmitters)
        {
            transmitter.StopTransmitting();
        }
    }

    private void CheckTuning(double carrierHz)
    {
        if (Math.Abs(ReceiverTuning.CarrierHz - carrierHz) > CarrierToleranceHz)
        {
            throw new DeviceFaultException(
                DeviceFault.Unsupported,
                Invariant($"The receiver tuned to {ReceiverTuning.CarrierHz:F0} Hz, not {carrierHz:F0} Hz.")
            );
        }

        foreach (var (node, tuning) in NodeTunings.Index())
        {
            if (
                Math.Abs(tuning.CarrierHz - carrierHz) > CarrierToleranceHz
                || Math.Abs((tuning.SampleRateHz / SampleRateHz) - 1) > 1e-9
            )
            {
                throw new DeviceFaultException(
                    DeviceFault.Unsupported,
                    Invariant(
                        $"Node {node} runs at {tuning.CarrierHz:F0} Hz and {tuning.SampleRateHz} S/s, the receiver at {ReceiverTuning.CarrierHz:F0} Hz and {SampleRateHz} S/s. Choose values that all radios support."
                    )
                );
            }
        }
    }
}
