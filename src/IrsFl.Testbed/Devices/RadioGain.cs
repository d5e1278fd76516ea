namespace IrsFl.Testbed.Devices;

/// <summary>A radio that can set each channel's gain without tuning again.</summary>
internal interface IAdjustableGain
{
    /// <summary>
    /// Sets each channel this far from its gain as tuned, within its range, and returns the changes as read back.
    /// </summary>
    double[] ChangeGains(double[] changesDb);
}

/// <summary>Tunes a radio, and later moves its analog gain by whichever means it has.</summary>
internal sealed class RadioGain(IRadio radio, RadioTuning requested)
{
    private (double AskedDb, double FoundDb) _change;

    /// <summary>As read back before any change.</summary>
    public RadioTuning Tuning { get; } = radio.Tune(requested);

    /// <summary>Whether a change means tuning again, after which the clocks must be aligned.</summary>
    public bool Retunes => radio is not IAdjustableGain;

    /// <summary>
    /// Returns the changes as read back. A radio that retunes has one gain for all channels, and takes the highest.
    /// </summary>
    public double[] Change(double[] changesDb)
    {
        if (radio is IAdjustableGain adjustable)
        {
            return adjustable.ChangeGains(changesDb);
        }

        var askedDb = changesDb.Max();
        if (askedDb != _change.AskedDb)
        {
            _change = (askedDb, Retune(askedDb).GainDb - Tuning.GainDb);
        }

        return Array.ConvertAll(changesDb, _ => _change.FoundDb);
    }

    // The contract does not tell a radio's range. If it refuses a gain, the furthest that it takes is found by bisection.
    private RadioTuning Retune(double changeDb)
    {
        if (TryTune(changeDb) is { } tuning)
        {
            return tuning;
        }

        var (takenDb, refusedDb) = (0.0, changeDb);
        while (Math.Abs(refusedDb - takenDb) > 1)
        {
            var middleDb = (takenDb + refusedDb) / 2;
            (takenDb, refusedDb) = TryTune(middleDb) is null ? (takenDb, middleDb) : (middleDb, refusedDb);
        }

        return radio.Tune(requested with { GainDb = requested.GainDb + takenDb });
    }

    private RadioTuning? TryTune(double changeDb)
    {
        try
        {
            return radio.Tune(requested with { GainDb = requested.GainDb + changeDb });
        }
        catch (DeviceFaultException fault) when (fault.Fault == DeviceFault.Unsupported)
        {
            return null;
        }
    }
}
