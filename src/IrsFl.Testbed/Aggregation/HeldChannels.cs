using System.Numerics;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Modem;

namespace IrsFl.Testbed.Aggregation;

/// <summary>
/// The channels under a pattern of the caller's. The caller precodes by the CSI that it was told, so later soundings must not
/// move that CSI's phase and delay. Calls belong inside an attempt of the control.
/// </summary>
internal sealed class HeldChannels(BenchControl control)
{
    private const double TrackLifeS = 1;
    private readonly RadioLink _link = control.Link;

    // Transmitters that were not heard under some pattern, and that acquisition then found under another.
    private readonly HashSet<int> _faded = [];

    // Those for which the last sounding was as long as they need.
    private int[] _clear = [];
    private byte[] _pattern = [];
    private Complex[][] _told = [];
    private Sounding? _toldSounding;

    /// <summary>The last sounding; null if the channels may have changed since.</summary>
    public Sounding? Sounding { get; private set; }

    public void Spoil() => Sounding = null;

    /// <summary>Sounds all transmitters, and returns their T x N CSI.</summary>
    public Complex[] Tell(byte[] pattern, CancellationToken cancellation)
    {
        Sound(pattern, [.. Enumerable.Range(0, _link.TransmitterCount)], cancellation);
        Remember();
        return [.. _told.SelectMany(csi => csi)];
    }

    /// <summary>Sounds if the pattern is new, or if these transmitters' timing and phase can no longer be predicted.</summary>
    public void Refresh(byte[] pattern, int[] senders, CancellationToken cancellation)
    {
        var isNew = _toldSounding is null || !pattern.SequenceEqual(_pattern);
        if (isNew || Sounding is null || control.Acquisition.IsInDoubt || senders.Except(_clear).Any() || Heard(senders).Any(IsOld))
        {
            Sound(pattern, senders, cancellation);
        }

        bool IsUnsettled() => _link.Radios.IsTimed && Heard(senders).Any(control.Sounder.IsUnsettled);
        for (var tried = 0; tried < Sounder.MostSettlingSoundings && IsUnsettled(); tried++)
        {
            Sound(pattern, senders, cancellation);
        }

        if (isNew)
        {
            Remember();
        }
    }

    public bool IsHeard(int transmitter) => Sounding!.Transmitters[transmitter].IsHeard;

    /// <summary>Turns symbols x N cells so that they meet the phase and delay of the CSI that was told.</summary>
    public void TurnToTold(int transmitter, Span<Complex> cells)
    {
        if (ReferenceEquals(Sounding, _toldSounding))
        {
            return;
        }

        var told = _told[transmitter];
        Complex[] products = [.. _link.Tracks[transmitter].Csi.ToArray().Zip(told, (now, then) => now * Complex.Conjugate(then))];
        var fit = DelayFit.Of(products, _link.Grid, _link.Grid.PrefixSamples / 2.0);
        for (var first = 0; first < cells.Length; first += told.Length)
        {
            DelayFit.Delay(cells.Slice(first, told.Length), _link.Grid, -fit.DelaySamples, Units.Phasor(-fit.Sum.Phase));
        }
    }

    private void Remember()
    {
        _told = [.. _link.Tracks.Select(track => track.Csi.ToArray())];
        _toldSounding = Sounding;
    }

    private IEnumerable<TransmitterTrack> Heard(int[] transmitters) =>
        transmitters.Where(IsHeard).Select(index => _link.Tracks[index]);

    private bool IsOld(TransmitterTrack track) => _link.Radios.NowTicks - track.Phase.Ticks > TrackLifeS * _link.SampleRateHz;

    private void Sound(byte[] pattern, int[] needed, CancellationToken cancellation)
    {
        Sounding = null;
        if (!pattern.SequenceEqual(_pattern))
        {
            _pattern = pattern;
            _toldSounding = null;
        }

        control.Show(pattern, cancellation);
        var sounding = control.Sounder.SoundLongEnough(needed, cancellation);
        _faded.RemoveWhere(transmitter => sounding.Transmitters[transmitter].IsHeard);
        int[] unheard = [.. needed.Where(transmitter => !sounding.Transmitters[transmitter].IsHeard).Except(_faded)];
        if (unheard is not [])
        {
            RequireFound(unheard, cancellation);
            sounding = control.Sounder.SoundLongEnough(needed, cancellation);
        }

        control.Confirm(cancellation);
        _clear = needed;
        Sounding = sounding;
    }

    // A fade is the pattern's doing and no fault. Acquisition tries other patterns, and so tells it from a missing transmitter.
    private void RequireFound(int[] unheard, CancellationToken cancellation)
    {
        control.Acquisition.Doubt();
        control.Acquisition.Ensure(cancellation);
        foreach (var transmitter in unheard)
        {
            _faded.Add(control.Acquisition.Probes[transmitter].IsHeard ? transmitter : throw Sounder.NotHeard(transmitter));
        }
    }
}
