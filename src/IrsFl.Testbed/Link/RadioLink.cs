using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Modem;
using IrsFl.Testbed.Settings;
using MathNet.Numerics;

namespace IrsFl.Testbed.Link;

/// <summary>A burst as it arrived, and the alignment with which each transmitter sent it.</summary>
internal sealed record ReceivedBurst(Capture Capture, Demodulated Payload, IReadOnlyDictionary<int, Alignment> Alignments)
{
    /// <summary>When a point of the payload, counted in symbols, arrived.</summary>
    public long TicksAt(double symbol, OfdmGrid grid) =>
        Capture.StartTicks + (long)((Capture.FirstPayloadSymbol + symbol) * grid.SymbolSamples);
}

/// <summary>What the link has learnt. A later process that has it goes on exactly as this one would.</summary>
internal sealed record LinkState(
    TransmitterTrack[] Tracks,
    Dictionary<string, TransmitLevel> Levels,
    double[] RecentFloors,
    double LeadGrowth
);

/// <summary>What the link has cost so far: time on the air, and the bursts in which each transmitter took part.</summary>
internal sealed record LinkUsage(double AirTimeS, int[] Bursts);

/// <summary>
/// Bursts of cells from the transmitters to the receiver. It schedules them, undoes each transmitter's offsets, keeps the
/// converters from clipping, and finds the bursts of radios without timestamps, which can only send one at a time.
/// </summary>
internal sealed partial class RadioLink
{
    public const double DefaultLeadTimeS = 0.05;

    // The first burst also starts the streams, and runs code that is not compiled yet.
    private const double FirstLeadTimeS = 0.2;
    private const double MaxLeadGrowth = 16;
    private const double LeadDecay = 0.97;
    private const double ClockReadingS = 0.002;
    private readonly BurstComposer _composer;
    private readonly InterferenceCheck _interference;
    private readonly TransmitLevels _levels = new();
    private Complex32[] _window = [];
    private double _preparationTicksPerCell;

    public RadioLink(
        IRadioBank radios,
        RadioSettings radio,
        NodeSettings nodes,
        ReceiverSettings receiver,
        CancellationToken cancellation
    )
    {
        Radios = new RadioSet(radios, radio, nodes, receiver, cancellation);
        LeadTimeS = radio.LeadTimeS ?? DefaultLeadTimeS;
        Grid = new OfdmGrid(radio.FftSize, radio.PrefixSamples, radio.Subcarriers);
        NominalAmplitude = Units.AmplitudeFromDb(-radio.BackoffDb);
        ExpectedDelays =
        [
            .. Enumerable
                .Range(0, TransmitterCount)
                .Select(index => radio.TimingOffsetSamples + nodes.DelaySamples.ElementAtOrDefault(index)),
        ];
        Finder = new BurstFinder(Grid);
        _composer = new BurstComposer(Radios, Grid, Finder);
        _interference = new InterferenceCheck(Grid);
        Usage = new LinkUsage(0, new int[TransmitterCount]);
    }

    public RadioSet Radios { get; }

    public OfdmGrid Grid { get; }

    public BurstFinder Finder { get; }

    /// <summary>The transmit channels (T).</summary>
    public int TransmitterCount => Radios.StreamOf.Length;

    public double SampleRateHz => Radios.ReceiverTuning.SampleRateHz;

    public double SymbolS => Grid.SymbolSamples / SampleRateHz;

    public double LeadTimeS { get; set; }

    /// <summary>The lead time over the one set. It doubles after a late or starved burst and then falls back.</summary>
    public double LeadGrowth { get; set; } = 1;

    public double GrownLeadTimeS => LeadTimeS * LeadGrowth;

    /// <summary>The rms, in full scale, of a node at its mean power limit. Payloads are written in this unit.</summary>
    public double NominalAmplitude { get; }

    /// <summary>Each transmitter's delay as the bench file gives it, around which acquisition looks.</summary>
    public int[] ExpectedDelays { get; }

    /// <summary>One for each transmitter; empty before acquisition.</summary>
    public TransmitterTrack[] Tracks { get; set; } = [];

    public LinkUsage Usage { get; private set; }

    /// <summary>The pattern that recordings name.</summary>
    public string? PatternHex { get; set; }

    public IBurstRecorder? Recorder { get; set; }

    /// <summary>When a burst that is sent now would start.</summary>
    public long NextStartTicks => Radios.NowTicks + LeadTicks;

    public LinkState State
    {
        get => new([.. Tracks], _levels.State, _interference.RecentFloors, LeadGrowth);
        set
        {
            Tracks = value.Tracks.Length == TransmitterCount ? [.. value.Tracks] : [];
            _levels.State = value.Levels;
            _interference.RecentFloors = value.RecentFloors;
            LeadGrowth = value.LeadGrowth;
        }
    }

    // A receiver without timestamps must be started that much ahead.
    private long LeadTicks => (long)(Math.Max(LeadTimeS, Radios.ReceiverUncertaintyS) * LeadGrowth * SampleRateHz);

    /// <summary>The share of the nominal amplitude for bursts of this kind.</summary>
    public double LevelOf(string purpose) => _levels.Of(purpose);

    /// <summary>On the receiver's clock.</summary>
    public double SecondsSince(long ticks) => (Radios.NowTicks - ticks) / SampleRateHz;

    public void ResetUsage() => Usage = new LinkUsage(0, new int[TransmitterCount]);

    /// <summary>The air time of a burst with this payload.</summary>
    public double DurationS(int payloadSymbols) =>
        (_composer.PreambleSamples(payloadSymbols) + _composer.FrameSamples(payloadSymbols)) / SampleRateHz;

    /// <summary>Sends a burst and receives it. Null if it had to be searched for and was not found.</summary>
    /// <exception cref="DeviceFaultException">A radio failed, the receiver clipped, or something else transmitted.</exception>
    public ReceivedBurst? Exchange(
        string purpose,
        int payloadSymbols,
        IReadOnlyList<BurstPart> parts,
        CancellationToken cancellation
    )
    {
        var burst = PrepareInTime(payloadSymbols, parts);
        var capture = Radios.IsTimed
            ? Send(purpose, burst.Streams, burst.StartTicks, new Complex32[_composer.FrameSamples(payloadSymbols)], cancellation)
            : SendAndFind(purpose, burst, payloadSymbols, cancellation);
        if (capture is null)
        {
            return null;
        }

        var payload = capture.Demodulate(Grid);
        _interference.Verify(payload, capture.Level);
        return new ReceivedBurst(capture, payload, burst.Alignments);
    }

    /// <summary>Sends one transmitter's samples as they are, and returns a capture that holds them somewhere, if they arrive.</summary>
    /// <param name="transmitter">Who sends.</param>
    /// <param name="samples">At a mean power of up to 1.</param>
    /// <param name="marginSamples">How long to listen before and after they are expected.</param>
    /// <param name="cancellation">Stops the transmitter.</param>
    /// <returns>The capture, and the clock offset with which the samples were to arrive after the first margin.</returns>
    public (Capture Capture, long ClockOffsetTicks) SendAlone(
        int transmitter,
        Complex32[] samples,
        int marginSamples,
        CancellationToken cancellation
    )
    {
        var stream = Radios.StreamOf[transmitter];
        var channels = _composer.Alone(transmitter, samples);
        var offsetTicks = Radios.ReadClockOffsetTicks(stream) - ExpectedDelays[transmitter];
        var window = new Complex32[samples.Length + (2 * marginSamples) + (int)(Radios.UncertaintyS(stream) * SampleRateHz)];
        var isFirst = Tracks is [] && transmitter == 0;
        var captureTicks = Math.Max(
            NextStartTicks,
            isFirst ? Radios.NowTicks + (long)(FirstLeadTimeS * SampleRateHz) : long.MinValue
        );
        StreamBurst[] bursts = [new(stream, captureTicks + marginSamples + offsetTicks, channels)];
        var capture = Send("probe", bursts, captureTicks, window, cancellation);
        return (capture, offsetTicks);
    }

    // The waveform depends on its start, so the time that modulating takes comes on top of the lead time.
    private PreparedBurst PrepareInTime(int payloadSymbols, IReadOnlyList<BurstPart> parts)
    {
        var cellCount = parts.Sum(part => part.Cells.Length);
        for (var attempt = 1; ; attempt++)
        {
            var beforeTicks = Radios.NowTicks;
            var burst = _composer.Compose(
                Tracks,
                beforeTicks + LeadTicks + (long)(_preparationTicksPerCell * cellCount),
                payloadSymbols,
                parts
            );
            var afterTicks = Radios.NowTicks;
            var takenTicks = afterTicks - beforeTicks > ClockReadingS * SampleRateHz ? afterTicks - beforeTicks : 0;
            _preparationTicksPerCell = (double)takenTicks / cellCount;
            if (burst.StartTicks - afterTicks > LeadTicks * 3 / 4 || takenTicks == 0 || attempt == 3)
            {
                return burst;
            }
        }
    }

    private Capture Send(
        string purpose,
        IReadOnlyList<StreamBurst> bursts,
        long captureTicks,
        Complex32[] samples,
        CancellationToken cancellation
    )
    {
        var capture = new Capture(captureTicks, samples, ScaleForConverters(purpose, bursts));
        SendScaled(purpose, bursts, capture, cancellation);
        return capture;
    }

    private void SendScaled(string purpose, IReadOnlyList<StreamBurst> bursts, Capture capture, CancellationToken cancellation)
    {
        try
        {
            Transmit(bursts, capture, cancellation);
        }
        finally
        {
            Recorder?.Add(capture, purpose, PatternHex);
        }

        _levels.Adjust(purpose, capture);
        TransmitLevels.RefuseClipped(capture);
    }

    private Capture? SendAndFind(string purpose, PreparedBurst burst, int payloadSymbols, CancellationToken cancellation)
    {
        var (preambleSamples, frameSamples) = (_composer.PreambleSamples(payloadSymbols), _composer.FrameSamples(payloadSymbols));
        var marginSamples = (int)(ClockReadingS * SampleRateHz);
        var uncertainSamples = (int)(Radios.UncertaintyS(burst.Streams[0].Stream) * SampleRateHz);
        var windowSamples = uncertainSamples + preambleSamples + frameSamples + (2 * marginSamples);
        _window = _window.Length == windowSamples ? _window : GC.AllocateUninitializedArray<Complex32>(windowSamples);
        var window = new Capture(burst.StartTicks, _window, ScaleForConverters(purpose, burst.Streams));
        Capture? capture = null;
        try
        {
            Transmit([burst.Streams[0] with { StartTicks = burst.Streams[0].StartTicks + marginSamples }], window, cancellation);
            var found = BurstFinder.Find(Finder.Preamble(preambleSamples), _window, preambleSamples + frameSamples);
            if (found + preambleSamples - Grid.SymbolSamples is not (>= 0 and var start) || start + frameSamples > windowSamples)
            {
                return null;
            }

            capture = new Capture(window.StartTicks + start, _window[start..(start + frameSamples)], window.Level);
            _levels.Adjust(purpose, capture);
            TransmitLevels.RefuseClipped(capture);
            return capture;
        }
        finally
        {
            // The wait around a burst is not worth keeping; of a burst that is missing, the window's start stands in.
            Recorder?.Add(capture ?? window with { Samples = _window[..frameSamples] }, purpose, PatternHex);
        }
    }

    // Returns the level at which they are sent.
    private double ScaleForConverters(string purpose, IReadOnlyList<StreamBurst> bursts)
    {
        int[] senders = [.. _composer.SendersOf(bursts)];
        _levels.RememberedCount = senders.Length < TransmitterCount ? TransmitterCount + 1 : 1;
        foreach (var transmitter in senders)
        {
            Usage.Bursts[transmitter]++;
        }

        return _composer.Scale(bursts, NominalAmplitude, LevelOf(purpose));
    }

    private void Transmit(IReadOnlyList<StreamBurst> bursts, Capture capture, CancellationToken cancellation) =>
        Transmit(bursts[0].Channels[0].Length, () => Radios.Exchange(bursts, capture.StartTicks, capture.Samples, cancellation));

    private void Transmit(int sampleCount, Action exchange)
    {
        Usage = Usage with { AirTimeS = Usage.AirTimeS + (sampleCount / SampleRateHz) };
        try
        {
            exchange();
            LeadGrowth = Math.Max(1, LeadGrowth * LeadDecay);
        }
        catch (DeviceFaultException failure) when (failure.Fault is DeviceFault.Late or DeviceFault.Underflow)
        {
            LeadGrowth = Math.Min(MaxLeadGrowth, 2 * LeadGrowth);
            throw;
        }
    }
}
