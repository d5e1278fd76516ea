using System.Runtime.InteropServices;
using System.Text.Json;
using IrsFl.Testbed.Aggregation.Server;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Link;

namespace IrsFl.Testbed.Runs;

/// <summary>
/// Saves every received burst: one SigMF recording for each round, and beside it the aggregate that the round gave.
/// </summary>
internal sealed class Recorder(string runFolder, RadioLink link)
{
    public const string FolderName = "recording";
    public const string AggregateSuffix = "-aggregate.npy";
    private const int NoRound = 0;

    public static string StemOf(string runFolder, int round) =>
        Path.Combine(runFolder, FolderName, Invariant($"round-{round:D4}"));

    public RoundRecording Begin(int round)
    {
        Directory.CreateDirectory(Path.Combine(runFolder, FolderName));
        return new RoundRecording(StemOf(runFolder, round), round, link);
    }

    /// <summary>The recording of a caller's sounding, transmission or calibration, whose bursts belong to no round.</summary>
    public RoundRecording BeginCall(int number, string name)
    {
        var folder = Directory.CreateDirectory(Path.Combine(runFolder, FolderName)).FullName;
        return new RoundRecording(Path.Combine(folder, Invariant($"call-{number:D6}-{name}")), NoRound, link);
    }

    /// <summary>A round that is disposed unfinished is kept under a name of its own, for finding out what went wrong.</summary>
    internal sealed class RoundRecording : IBurstRecorder, IDisposable
    {
        private readonly string _stem;
        private readonly int _round;
        private readonly RadioLink _link;
        private readonly FileStream _samples;
        private readonly List<SigMfCapture> _captures = [];
        private readonly List<SigMfAnnotation> _annotations = [];
        private bool _hasVotes;

        public RoundRecording(string stem, int round, RadioLink link)
        {
            (_stem, _round, _link) = (stem, round, link);
            _samples = new FileStream(stem + ".part", FileMode.Create, FileAccess.Write, FileShare.Read, bufferSize: 0);
            link.Recorder = this;
        }

        public void Finish(double[] aggregate)
        {
            AtomicFile.Write(_stem + AggregateSuffix, stream => NpyWriter.Write(stream, aggregate, aggregate.Length));
            Finish();
        }

        public void Finish() => Close(_stem);

        public void Dispose()
        {
            try
            {
                if (_link.Recorder is not null)
                {
                    var stem = Invariant($"{_stem}-unfinished-{DateTime.UtcNow:yyyyMMddTHHmmssZ}");
                    Close(Numbered.FirstFree(stem, name => File.Exists(name + SigMfMeta.DataExtension)));
                }
            }
            catch (Exception failure) when (failure is IOException or InvalidInputException)
            {
                // The round has already failed, perhaps on this same full disk, and that is the error to show.
                _samples.Dispose();
            }
        }

        public void Add(Capture capture, string purpose, string? patternHex)
        {
            // A caller's own cells are no part of a mean, and must not pass for its data.
            purpose = _round == NoRound && purpose == "data" ? "cells" : purpose;
            var start = _samples.Position / SigMfMeta.SampleBytes / capture.AntennaCount;
            try
            {
                _samples.Write(MemoryMarshal.AsBytes(capture.Samples.AsSpan()));
            }
            catch (IOException cause)
            {
                throw AtomicFile.CannotWrite(_stem + SigMfMeta.DataExtension, cause);
            }

            _captures.Add(new SigMfCapture(start, Math.Max(0, capture.StartTicks), _link.Radios.ReceiverTuning.CarrierHz));
            _annotations.Add(new SigMfAnnotation(start, capture.Length, purpose, _round, capture.Level) { Pattern = patternHex });
        }

        public void Reject(DeviceFault fault)
        {
            if (_annotations is [.., { Burst: null, Fault: null } last])
            {
                _annotations[^1] = last with { Fault = fault.ToString() };
            }
        }

        public void RejectAll(DeviceFault fault)
        {
            foreach (ref var annotation in CollectionsMarshal.AsSpan(_annotations))
            {
                annotation = annotation with { Burst = null, Fault = annotation.Fault ?? fault.ToString() };
            }
        }

        public void Describe(object details)
        {
            _hasVotes |= details is Combining { Modulation: not Modulation.Analog };
            _annotations[^1] = _annotations[^1] with { Burst = JsonSerializer.SerializeToElement(details, JsonFile.Compact) };
        }

        private void Close(string stem)
        {
            _link.Recorder = null;
            _samples.Flush(flushToDisk: true);
            _samples.Dispose();
            File.Move(_stem + ".part", stem + SigMfMeta.DataExtension, overwrite: true);
            var (grid, radio) = (_link.Grid, _link.Radios.Receiver.Description);
            var global = new SigMfGlobal(
                _link.SampleRateHz,
                _link.AntennaCount > 1 || _hasVotes ? SigMfMeta.ThirdFormat : SigMfMeta.Format,
                grid.FftSize,
                grid.PrefixSamples,
                grid.SubcarrierCount
            )
            {
                AntennaCount = _link.AntennaCount > 1 ? _link.AntennaCount : null,
                Hardware = $"{radio.Model} {radio.Serial}".Trim(),
                Recorder = $"irsfl {RunManifest.CurrentVersion}",
            };
            JsonFile.Write(stem + SigMfMeta.MetaExtension, new SigMfMeta(global, _captures, _annotations));
        }
    }
}
