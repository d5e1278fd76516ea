using System.Diagnostics.CodeAnalysis;
using IrsFl.Testbed.Aggregation.Server;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Link.Probing;
using IrsFl.Testbed.Nodes;

namespace IrsFl.Testbed.Diagnostics;

/// <summary>
/// Sounds the nodes again and again, for a person who aims antennas and sets gains. A fault is part of the reading, and radios
/// that go away are opened again when they return. The board is left alone, so that another process can set its pattern meanwhile.
/// </summary>
internal sealed class LiveMeter
{
    private const string Purpose = "watch";
    private const int PilotSymbols = 256;

    // Less than any converter can show: its samples stood still.
    private const double LeastNoisePower = 1e-16;

    // The link halves its level after each capture that clips, six times at most.
    private const int TriesWhileClipping = 7;
    private readonly Bench _bench;
    private readonly BenchDevices _devices;
    private readonly ReceiverTap _tap;
    private readonly TransmitterMap _map;
    private readonly bool[] _wasEverHeard;
    private readonly bool[] _clipsAlone;
    private RadioLink _link;
    private CsiTracker _csi;
    private long _lastTicks;
    private double _timeS;
    private bool _isOpen;
    private int[] _unheard = [];
    private long _update;
    private long _searchCount;
    private bool _needsAcquisition;
    private bool _needsAlignment;
    private string? _fault;

    /// <exception cref="DeviceFaultException">A radio cannot be opened or tuned.</exception>
    /// <exception cref="InvalidInputException">The bench has no radios, or may not transmit.</exception>
    public LiveMeter(Bench bench, BenchDevices devices, CancellationToken cancellation)
    {
        _bench = bench;
        _devices = devices;
        _tap = new ReceiverTap(Purpose, bench.Settings.Radio.FftSize + bench.Settings.Radio.PrefixSamples);
        Open(cancellation);
        IsTimed = _link.Radios.IsTimed;
        _map = new TransmitterMap(bench.NodeCount, _link.TransmitterCount);
        _wasEverHeard = new bool[_link.TransmitterCount];
        _clipsAlone = new bool[_link.TransmitterCount];
    }

    public bool IsTimed { get; }

    public LiveReading Read(CancellationToken cancellation)
    {
        _update++;
        _fault = null;
        _devices.BeginRound((int)Math.Min(_update, int.MaxValue));
        var sounding = TrySound(cancellation) ?? TrySound(cancellation);
        if (sounding is not null)
        {
            _unheard = [.. Enumerable.Range(0, _link.TransmitterCount).Where(index => !sounding.Transmitters[index].IsHeard)];
            _fault ??=
                sounding.NoisePower > LeastNoisePower || _unheard.Length == _link.TransmitterCount
                    ? null
                    : "The noise is below the converter's smallest step, so the SNR cannot be told. Raise receiver.gain_db.";
        }

        var backedOffDb = 2 * Units.ToDb(1 / _link.LevelOf(Purpose));
        return new LiveReading(
            LiveReading.CurrentFormat,
            _update,
            Math.Round(_timeS, 3),
            _bench.GivesSimulatedFigures,
            [.. Enumerable.Range(0, _map.NodeCount).Select(node => ReadNode(node, sounding, backedOffDb > 0))],
            _tap.Read(backedOffDb, _link.SampleRateHz),
            _fault
        )
        {
            Antennas = (sounding is null ? null : AntennaLevel.Of(_link, [sounding]))
                ?.Select(antenna => antenna with { SnrDb = Rounded(antenna.SnrDb, 1) })
                .ToArray(),
        };
    }

    // Adding zero turns -0 into 0.
    private static double Rounded(double value, int digits) => Math.Round(value, digits) + 0.0;

    [MemberNotNull(nameof(_link), nameof(_csi))]
    private void Open(CancellationToken cancellation)
    {
        var settings = _bench.Settings;
        var radios = _devices.OpenRadios(cancellation);
        var nodes = new LocalNodes(radios.Transmitters, settings.Radio, settings.Nodes);
        _link = new RadioLink(radios, nodes, settings.Radio, settings.Nodes, settings.Receiver, cancellation) { Recorder = _tap };
        _csi = new BenchControl(_link, null, settings.Calibration, settings.Aggregation, _devices.Observer).Csi;
        _lastTicks = _link.Radios.NowTicks;
        _needsAcquisition = true;
        _isOpen = true;
    }

    // The receiver's clock is set anew when the radios are aligned or opened.
    private void CountTime()
    {
        var ticks = _link.Radios.NowTicks;
        _timeS += Math.Max(0, ticks - _lastTicks) / _link.SampleRateHz;
        _lastTicks = ticks;
    }

    private Sounding? TrySound(CancellationToken cancellation)
    {
        try
        {
            _tap.Clear();
            if (!_isOpen)
            {
                Open(cancellation);
            }

            CountTime();
            FindTransmitters(cancellation);
            var sounding = BelowClipping(() => _csi.Sound(Purpose, PilotSymbols, cancellation));
            CountTime();
            return sounding;
        }
        catch (DeviceFaultException fault)
        {
            _fault = fault.Message;
            if (!fault.IsTransient || fault.Fault == DeviceFault.NoAnswer)
            {
                _isOpen = false;
                _devices.Dispose();
            }

            _needsAlignment |= fault.Fault == DeviceFault.ReferenceUnlocked;
            _needsAcquisition |= _needsAlignment || (fault.Fault == DeviceFault.CheckFailed && !_tap.HasJustClipped);
            if (fault.Fault is not (DeviceFault.CheckFailed or DeviceFault.Interference))
            {
                // The radios did not fill the capture.
                _tap.Clear();
            }

            return null;
        }
    }

    // Missing transmitters are looked for one in each update, ever harder, so that the others' figures keep coming.
    private void FindTransmitters(CancellationToken cancellation)
    {
        if (_needsAlignment)
        {
            _link.Radios.Realign(cancellation);
            _needsAlignment = false;
        }

        if (_needsAcquisition)
        {
            _csi.Adopt([.. Enumerable.Range(0, _link.TransmitterCount).Select(index => Acquire(index, 0, cancellation))]);
            _needsAcquisition = false;
        }
        else if (_unheard is not [])
        {
            var transmitter = _unheard[_searchCount % _unheard.Length];
            var effort = (int)(_searchCount / _unheard.Length % (Probe.MostEffort + 1));
            _searchCount++;
            _csi.Adopt([
                .. _link.Tracks.Select((track, index) => index == transmitter ? Acquire(index, effort, cancellation) : track),
            ]);
        }
    }

    private TransmitterTrack Acquire(int transmitter, int effort, CancellationToken cancellation)
    {
        _tap.Clear();
        var probe = Probe.Take(_link, transmitter, effort, cancellation);
        // If it clips even at the lowest level, the sounding will too, and show it.
        _clipsAlone[transmitter] |= probe.IsClipped;
        _fault = double.IsNaN(probe.GarbledStretch) ? _fault : probe.Finding();
        return TransmitterTrack.Start(probe, _link.Radios.ReceiverTuning.CarrierHz, _link.SampleRateHz, _link.Radios.SharesClock);
    }

    private T BelowClipping<T>(Func<T> send)
    {
        for (var tried = 1; ; tried++)
        {
            try
            {
                _tap.Clear();
                return send();
            }
            catch (DeviceFaultException fault)
                when (fault.Fault == DeviceFault.CheckFailed && _tap.HasJustClipped && tried < TriesWhileClipping)
            {
                // The next try is 6 dB lower.
            }
        }
    }

    private NodeReading ReadNode(int node, Sounding? sounding, bool isBackedOff)
    {
        var transmitter = _map.TransmitterOf(node);
        if (sounding is null)
        {
            return new NodeReading(
                node,
                transmitter,
                _clipsAlone[transmitter] && _tap.HasJustClipped ? NodeReading.Clipping : NodeReading.Unknown
            );
        }

        var sounded = sounding.Transmitters[transmitter];
        if (!sounded.IsHeard)
        {
            return new NodeReading(node, transmitter, _wasEverHeard[transmitter] ? NodeReading.Lost : NodeReading.Silent);
        }

        _wasEverHeard[transmitter] = true;
        var track = _link.Tracks[transmitter];
        var alignment = track.At(sounded.Alignment.Ticks);
        var isStrongest = sounded.MeanPower >= sounding.Transmitters.Max(other => other.MeanPower) / 2;
        return new NodeReading(node, transmitter, isBackedOff && isStrongest ? NodeReading.Clipping : NodeReading.Heard)
        {
            SnrDb = sounding.NoisePower > LeastNoisePower ? Rounded(Units.ToDb(sounding.Snr(transmitter)), 1) : double.NaN,
            CfoHz = Rounded(track.CfoHz, 1),
            // Without timestamps, neither lasts from one burst to the next.
            DelaySamples = IsTimed ? Rounded(alignment.DelaySamples, 2) : double.NaN,
            PhaseDeg = IsTimed ? Rounded(double.RadiansToDegrees(alignment.Radians), 1) : double.NaN,
        };
    }
}
