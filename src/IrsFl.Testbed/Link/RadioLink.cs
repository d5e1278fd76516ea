using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Link.Slips;
using IrsFl.Testbed.Link.Slots;
using IrsFl.Testbed.Modem;
using IrsFl.Testbed.Settings;
using IrsFl.Testbed.Signalling;

namespace IrsFl.Testbed.Link;

/// <summary>What the link has learnt. A later process that has it goes on exactly as this one would.</summary>
internal sealed record LinkState(
    TransmitterTrack[] Tracks,
    Dictionary<string, TransmitLevel> Levels,
    double[] RecentFloors,
    double LeadGrowth
)
{
    /// <summary>Null in a checkpoint of a version without gain control.</summary>
    public GainChanges? Gains { get; init; }

    public int TurnOnSamples { get; init; }

    /// <summary>Null if the bench never had continuous streams.</summary>
    public StreamState? Streams { get; init; }
}

/// <summary>
/// The server's end of the link, and what every slot goes through there: it is counted and recorded, the radios are asked how it
/// went, and it is checked for clipping and interference.
/// </summary>
internal sealed class RadioLink
{
    // The first miss shows how long the nodes take, and the next grant allows for that.
    private const int MostMisses = 2;
    private readonly InterferenceCheck _interference;
    private readonly TransmitLevels _levels;

    // When the locks were last read, in the present run of slots.
    private long? _checkedTicks;
    private bool _hasJustRecorded;

    public RadioLink(
        IRadioBank radios,
        INodes network,
        RadioSettings radio,
        NodeSettings nodes,
        ReceiverSettings receiver,
        CancellationToken cancellation
    )
    {
        Radios = new RadioSet(radios, network, radio, receiver, cancellation);
        Lead = new LeadTime(radio.LeadTimeOrDefaultS, radios.Receiver);
        Slips = new SlipWatch(this);
        Grid = new OfdmGrid(radio.FftSize, radio.PrefixSamples, radio.Subcarriers);
        Chirps = new Chirps(Grid);
        NominalAmplitude = Units.AmplitudeFromDb(-radio.BackoffDb);
        ExpectedDelays =
        [
            .. Enumerable
                .Range(0, TransmitterCount)
                .Select(index => radio.TimingOffsetSamples + nodes.DelaySamples.ElementAtOrDefault(index)),
        ];
        HasGainControl = nodes.GainControl;
        _interference = new InterferenceCheck(Grid);
        _levels = new TransmitLevels(TransmitterCount);
    }

    public RadioSet Radios { get; }

    public LeadTime Lead { get; }

    public SlipWatch Slips { get; }

    public OfdmGrid Grid { get; }

    public Chirps Chirps { get; }

    /// <summary>The transmit channels (T).</summary>
    public int TransmitterCount => Radios.RadioOf.Length;

    /// <summary>How many transmitters can share a slot.</summary>
    public int MostSenders => Radios.IsTimed ? TransmitterCount : 1;

    public double SampleRateHz => Radios.ReceiverTuning.SampleRateHz;

    public double SymbolS => Grid.SymbolSamples / SampleRateHz;

    public long LeadTicks => TicksIn(Lead.TimeS) + TurnOnSamples;

    /// <summary>
    /// The zeros that every transmission begins with, so that the slowest transmitter has turned on by its pilots.
    /// </summary>
    public int TurnOnSamples { get; set; }

    /// <summary>The least silence between two bursts of one radio.</summary>
    public int GapSamples => Radios.GapSamples + TurnOnSamples;

    /// <summary>Whether loud transmitters may be turned down.</summary>
    public bool HasGainControl { get; }

    /// <summary>The rms, in full scale, of a node at its mean power limit. Payloads are written in this unit.</summary>
    public double NominalAmplitude { get; }

    /// <summary>Each transmitter's delay as the bench file gives it, around which acquisition looks.</summary>
    public int[] ExpectedDelays { get; }

    /// <summary>One for each transmitter; empty before acquisition. <see cref="CsiTracker"/> keeps them.</summary>
    public TransmitterTrack[] Tracks
    {
        get;
        set
        {
            field = value;
            var latencies = value.Zip(ExpectedDelays, (track, expected) => track.LatencySamples + expected).Append(0);
            Lead.LatencyS = Radios.MaySlip ? latencies.Max() / SampleRateHz : 0;
        }
    } = [];

    /// <summary>How far a reading of the receiver's clock may be behind the air.</summary>
    public double ClockAgeS => RadioSet.ClockAgeS + Math.Min(Lead.LatencyS, Radios.ReceiverStream?.LongestLatencyS ?? 0);

    /// <summary>What slots are charged to.</summary>
    public AirAccount Account { get; set; } = new(new SideChannel());

    /// <summary>The pattern that recordings name.</summary>
    public string? PatternHex { get; set; }

    public IBurstRecorder? Recorder { get; set; }

    /// <summary>When a slot that is granted now would start.</summary>
    public long NextStartTicks => Radios.NowTicks + LeadTicks;

    public LinkState State =>
        new([.. Tracks], _levels.State, _interference.RecentFloors, Lead.Growth)
        {
            Gains = Radios.Gains,
            TurnOnSamples = TurnOnSamples,
            Streams = Slips.State,
        };

    public void Restore(LinkState state, CancellationToken cancellation)
    {
        if (HasGainControl && state.Gains is { } gains && gains.Fits(TransmitterCount))
        {
            ChangeGains(gains, cancellation);
        }

        Slips.Restore(state.Streams);
        Tracks = state.Tracks.Length == TransmitterCount ? [.. state.Tracks] : [];
        _levels.State = state.Levels;
        _interference.RecentFloors = state.RecentFloors;
        Lead.Growth = state.LeadGrowth;
        TurnOnSamples = state.TurnOnSamples;
    }

    /// <summary>Sets the gains, and drops what was known of the levels. False if they stay as they were.</summary>
    public bool ChangeGains(GainChanges gains, CancellationToken cancellation)
    {
        var hasChanged = Radios.ChangeGains(gains, cancellation);
        if (hasChanged)
        {
            _levels.State = [];
            _interference.RecentFloors = [];
        }

        return hasChanged;
    }

    /// <summary>Lets every new kind of burst start at the level at which the loudest probe did not clip.</summary>
    public void NoteProbeLevel(double level) => _levels.Set("probe", level);

    public int TransmitterOf(int node) => node % TransmitterCount;

    public TransmitterTrack TrackOf(int node) => Tracks[TransmitterOf(node)];

    public long TicksIn(double seconds) => (long)(seconds * SampleRateHz);

    /// <summary>On the receiver's clock.</summary>
    public double SecondsSince(long ticks) => (Radios.NowTicks - ticks) / SampleRateHz;

    /// <summary>The share of the nominal amplitude that the receiver bears for bursts of this kind.</summary>
    public double LevelOf(string purpose) => _levels.Of(purpose);

    /// <summary>Does work, such as a calibration, whose bursts and time are no part of the current account.</summary>
    public T OffAccount<T>(Func<T> work)
    {
        var (account, beforeTicks) = (Account, Radios.ElapsedTicks);
        Account = new AirAccount(new SideChannel());
        try
        {
            var result = work();
            account.StartTicks += Radios.ElapsedTicks - beforeTicks;
            return result;
        }
        finally
        {
            Account = account;
        }
    }

    /// <summary>One try of one slot, with the air to itself. Null if its burst had to be searched for and was not found.</summary>
    /// <exception cref="DeviceFaultException">A radio failed, or the receiver clipped.</exception>
    public ReceivedBurst? Exchange(SlotPlan plan, CancellationToken cancellation)
    {
        using var queue = SlotQueue.For(this, cancellation);
        for (var regrant = new Regrant(); ;)
        {
            Slips.Recover(cancellation, isTracked: plan.MarginSamples == 0);
            var flight = NewFlight(plan, regrant);
            queue.Add(flight, 0);
            Land(queue, queue.WaitForEnd(), PatternHex);
            if (Check(flight, isLast: true) is not { } again)
            {
                return BurstOf(flight);
            }

            regrant = again;
            if (plan.FixedStartTicks is not null)
            {
                throw new DeviceFaultException(DeviceFault.Late, "The nodes could not send as granted, and the moment has passed.");
            }
        }
    }

    public Flight NewFlight(SlotPlan plan, Regrant regrant)
    {
        _hasJustRecorded = false;
        return new Flight(plan, Math.Min(plan.OwnLevel ?? _levels.ToGrant(plan.Purpose), regrant.Level), regrant);
    }

    /// <summary>Says in the recording why the slot that has just come back is not used.</summary>
    public void Reject(DeviceFault fault)
    {
        if (_hasJustRecorded)
        {
            Recorder?.Reject(fault);
        }
    }

    /// <summary>Takes a slot that has ended out of its queue, charges it to the account, and records it.</summary>
    public void Land(SlotQueue queue, Flight flight, string? patternHex)
    {
        queue.Remove(flight);
        _hasJustRecorded = flight.Capture is not null;
        var reports = flight.Reports.IsCompletedSuccessfully ? Account.Side.Ask(flight.Grants, _ => flight.Reports.Result) : [];
        if (flight.Capture is { } capture)
        {
            flight.Capture = capture with { Level = reports.Select(report => report.HighestLevel).Append(flight.Level).Min() };
            Account.AirTicks += flight.Grants[0].SampleCount(Grid);
            if (flight.Grants[0].Sync is not null && flight.Plan.Syncs is null)
            {
                // Whatever reads or records the burst meets it as it would be on any other bench.
                flight.WithSync = capture.Samples;
                flight.Capture = flight.Capture with { Samples = capture.Samples[..flight.Grants[0].Content.SampleCount(Grid)] };
            }

            Recorder?.Add(flight.Capture, flight.Plan.Purpose, patternHex);
        }
    }

    /// <summary>Null if the slot was sent as granted; else how to grant it again.</summary>
    /// <param name="flight">The slot, once it is recorded.</param>
    /// <param name="isLast">Whether nothing else is in flight.</param>
    /// <exception cref="DeviceFaultException">A radio failed, or the receiver clipped.</exception>
    public Regrant? Check(Flight flight, bool isLast)
    {
        try
        {
            CheckRadios(flight, isLast);
        }
        catch (DeviceFaultException fault) when (Slips.IsSlip(fault))
        {
            Reject(fault.Fault);
            return flight.Regrant with { Slips = Slips.AfterFlag(flight) };
        }

        var reports = flight.Reports.Result;
        if (reports.Any(report => report.IsMissed))
        {
            return flight.Regrant with { Misses = flight.Regrant.Misses + 1 };
        }

        if (Slips.Check(flight) is { } slips)
        {
            Reject(DeviceFault.CheckFailed);
            return flight.Regrant with { Slips = slips };
        }

        var highestLevel = reports.Min(report => report.HighestLevel);
        if (flight.IsFound && flight.Plan.OwnLevel is null)
        {
            if (flight.Capture!.IsClipped)
            {
                InterferenceCheck.RefuseLoudPacket(flight.Capture.Demodulate(Grid));
            }

            _levels.Adjust(
                flight.Plan.Purpose,
                flight.Capture!,
                flight.Grants.Select(grant => TransmitterOf(grant.Node)),
                highestLevel
            );
            TransmitLevels.RefuseClipped(flight.Capture!);
        }

        // A node that sends alone may back off by itself, but a sum is true only if all send at one level.
        return highestLevel < flight.Level && reports.Length > 1
            ? flight.Regrant with
            {
                Level = TransmitLevels.PeakMargin * highestLevel,
            }
            : null;
    }

    public ReceivedBurst? BurstOf(Flight flight) =>
        flight.IsFound ? new ReceivedBurst(flight.Capture!, flight.Grants) { Grid = Grid } : null;

    /// <summary>Throws if something else transmitted during the quiet symbols or the payload, or this part of it.</summary>
    public void RefuseInterference(ReceivedBurst burst, Range? symbols = null, bool isLast = true)
    {
        double[] Within(double[] powers) =>
            [.. powers.AsSpan(0, Framing.QuietSymbols), .. powers.AsSpan(Framing.QuietSymbols)[symbols ?? ..]];
        var part = new Demodulated([], Within(burst.Payload.InBandPowers), Within(burst.Payload.GuardBandPowers));
        _interference.Verify(part, burst.Capture.Level, isLast);
    }

    private void CheckRadios(Flight flight, bool isLast)
    {
        try
        {
            flight.ThrowIfFailed();
            if (flight.Reports.Result.Any(report => report.IsMissed) && flight.Regrant.Misses >= MostMisses)
            {
                throw new DeviceFaultException(
                    DeviceFault.Late,
                    "The nodes were not ready in time. If this recurs, raise radio.lead_time_s."
                );
            }

            // Asking every radio takes long, and meanwhile the pilots show what a lost lock does.
            if (isLast || _checkedTicks is null || Math.Abs(flight.Grants[0].StartTicks - _checkedTicks.Value) > LeadTicks)
            {
                _checkedTicks = flight.Grants[0].StartTicks;
                Radios.CheckLocks();
                Lead.NoteOnTime();
            }
        }
        catch (DeviceFaultException fault)
        {
            // Stopping a continuous stream would lose its count, which the fault may have shifted as it is.
            Slips.Suspect();
            if (isLast && !Radios.MaySlip)
            {
                Radios.Nodes.StopTransmitting();
            }

            if (fault.Fault is DeviceFault.Late or DeviceFault.Underflow && !Slips.IsSlip(fault))
            {
                Lead.NoteLate(flight.LeadGrowth);
            }

            throw;
        }
        finally
        {
            _checkedTicks = isLast ? null : _checkedTicks;
        }
    }
}
